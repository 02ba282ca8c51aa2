subdir('kernels')

protocol_sources = [
  'address.cpp',
  'builder.cpp',
  'dplpmtud/machine.cpp',
  'dplpmtud/pmtu_cache.cpp',
  'forwarding.cpp',
  'frag_reassembly.cpp',
  'headers.cpp',
  'icmp.cpp',
  'ip_fragmenter.cpp',
  'neighbor_discovery.cpp',
  'offload.cpp',
  'option_reader.cpp',
  'piece_store.cpp',
  'prefix.cpp',
  'probing.cpp',
  'receiver.cpp',
]
# The endpoint's alone, and so not installed.
private_headers = [
  'dplpmtud/backoff.hpp',
  'dplpmtud/path_key.hpp',
  'dplpmtud/pmtu_cache.hpp',
  'origin.hpp',
  'quic.hpp',
]
protocol_library = static_library('protocol', protocol_sources, kernel_sources, include_directories: root)
protocol = declare_dependency(link_with: protocol_library, include_directories: root)
