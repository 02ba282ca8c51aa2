sources = files(
  'raw_socket.cpp',
  'socket.cpp',
  'way.cpp',
)

# The program links it statically, so that it runs from wherever it is copied to.
socket_library = static_library('socket', sources, include_directories: root, dependencies: protocol)
library = declare_dependency(link_with: socket_library, dependencies: protocol)

libsurplus = shared_library(
  'surplus',
  link_whole: [socket_library, protocol_library],
  version: '1.0.0',  # of the ABI
  install: true,
)

# The headers name each other from the project's root, which installs as include/surplus.
install_headers('socket.hpp', subdir: 'surplus')
install_headers('raw_socket.hpp', 'way.hpp', subdir: 'surplus/library')
install_headers('../os/handle.hpp', subdir: 'surplus/os')

import('pkgconfig').generate(
  name: 'libsurplus',
  description: 'UDP Options (RFC 9868) and Datagram PLPMTUD (RFC 8899)',
  libraries: ['-L${libdir}', '-lsurplus'],
  subdirs: ['.', 'surplus'],
  install_dir: get_option('libdir') / 'pkgconfig',
)
