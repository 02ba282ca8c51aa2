subdir('kernels')

sources = files(
  'dplpmtud/machine.cpp',
  'dplpmtud/machine_events.cpp',
  'dplpmtud/machine_silence.cpp',
  'dplpmtud/pmtu_cache.cpp',
  'ip/address.cpp',
  'ip/builder.cpp',
  'ip/forwarding.cpp',
  'ip/headers.cpp',
  'ip/icmp.cpp',
  'ip/ip_fragmenter.cpp',
  'ip/mld.cpp',
  'ip/neighbor_discovery.cpp',
  'ip/offload.cpp',
  'ip/prefix.cpp',
  'peering/greeting.cpp',
  'peering/peer.cpp',
  'peering/peer_events.cpp',
  'peering/peer_verdict.cpp',
  'peering/wrap.cpp',
  'reassembly/frag_reassembly.cpp',
  'reassembly/piece_store.cpp',
  'reassembly/receiver.cpp',
  'udp_options/option_reader.cpp',
  'udp_options/probing.cpp',
)
protocol_library = static_library(
  'protocol',
  sources + kernel_sources,
  include_directories: root,
  gnu_symbol_visibility: 'inlineshidden',
  # As one file, so that its functions are inlined into each other.
  override_options: ['unity_size=1000'],
)
protocol = declare_dependency(link_with: protocol_library, include_directories: root)
