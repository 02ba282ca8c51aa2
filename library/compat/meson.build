static_library('surplus_compat', link_whole: [raw_socket_library, protocol_library], install: true)
configure_file(
  input: 'libsurplus.so.in',
  output: 'libsurplus.so',
  configuration: {'abi': abi},
  install_dir: get_option('libdir'),
)
meson.add_install_script(
  find_program('python3'),
  files('generate.py'),
  get_option('prefix') / get_option('includedir'),
)
