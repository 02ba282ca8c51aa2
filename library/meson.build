# It rises when scripts/check-abi finds a change that cannot be avoided.
abi = '1'

sources = files(
  'c_socket.cpp',
  'discovery.cpp',
  'host_route.cpp',
  'options.cpp',
  'raw_socket.cpp',
  'socket.cpp',
  'socket_receive.cpp',
  'socket_send.cpp',
)
api_library = static_library('api', sources, dependencies: protocol, gnu_symbol_visibility: 'inlineshidden')

# The program links it statically, so that it runs from wherever it is copied to.
library = declare_dependency(link_with: api_library, dependencies: protocol)

shared_library(
  'surplus',
  soversion: abi,
  link_whole: [api_library, protocol_library],
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  install: true,
)
install_subdir('../include/surplus', install_dir: get_option('includedir'))

import('pkgconfig').generate(
  name: 'libsurplus',
  description: 'UDP Options (RFC 9868) and Datagram PLPMTUD (RFC 8899)',
  libraries: ['-L${libdir}', '-lsurplus'],
  install_dir: get_option('libdir') / 'pkgconfig',
)
