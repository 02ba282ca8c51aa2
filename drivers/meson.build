sources = files(
  'capture_port.cpp',
  'capture_reader.cpp',
  'ethdev_port.cpp',
  'input_stream.cpp',
  'port_spec.cpp',
)
uses = [pipeline, zlib]
drivers = declare_dependency(
  link_with: static_library('drivers', sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
