subdir('kernels')

sources = files(
  'address.cpp',
  'builder.cpp',
  'dplpmtud/machine.cpp',
  'forwarding.cpp',
  'frag_reassembly.cpp',
  'headers.cpp',
  'icmp.cpp',
  'ip_fragmenter.cpp',
  'neighbor_discovery.cpp',
  'offload.cpp',
  'option_reader.cpp',
  'option_writer.cpp',
  'piece_store.cpp',
  'prefix.cpp',
  'probing.cpp',
  'receiver.cpp',
)
uses = []
protocol = declare_dependency(
  link_with: static_library('protocol', sources, kernel_sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
