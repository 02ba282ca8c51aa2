# It rises when scripts/check-abi finds a change that cannot be avoided.
abi = '1'

raw_socket_library = static_library(
  'raw_socket',
  files('host_route.cpp', 'raw_socket.cpp'),
  dependencies: protocol,
  gnu_symbol_visibility: 'inlineshidden',
)
sources = files(
  'c_socket.cpp',
  'discovery.cpp',
  'options.cpp',
  'socket.cpp',
  'socket_receive.cpp',
  'socket_send.cpp',
)
api_library = static_library('api', sources, dependencies: protocol, gnu_symbol_visibility: 'inlineshidden')

# The program links it statically, so that it runs from wherever it is copied to.
library = declare_dependency(link_with: [api_library, raw_socket_library], dependencies: protocol)

# Named in full, since libsurplus.so is not a link to it: see compat/.
shared_library(
  'surplus',
  name_suffix: 'so.' + abi,
  link_whole: [api_library, raw_socket_library, protocol_library],
  link_args: '-Wl,--version-script=' + meson.current_source_dir() / 'exports.map',
  link_depends: 'exports.map',
  install: true,
)
install_subdir('../include/surplus', install_dir: get_option('includedir'))
subdir('compat')

import('pkgconfig').generate(
  name: 'libsurplus',
  description: 'UDP Options (RFC 9868) and Datagram PLPMTUD (RFC 8899)',
  libraries: ['-L${libdir}', '-lsurplus'],
  subdirs: ['.', 'surplus'],
  install_dir: get_option('libdir') / 'pkgconfig',
)
