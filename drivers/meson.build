sources = files(
  'capture_port.cpp',
  'capture_reader.cpp',
  'ethdev_port.cpp',
  'input_stream.cpp',
  'linux/interface.cpp',
  'linux/interface_port.cpp',
  'linux/packet_socket.cpp',
  'linux/programs.cpp',
  'linux/xdp_socket.cpp',
  'port_spec.cpp',
)
multiarch = run_command(meson.get_compiler('cpp').cmd_array(), '-dumpmachine', check: true)
bpf_object = custom_target(
  input: 'linux/programs.bpf.c',
  output: 'programs.bpf.o',
  command: [
    find_program('clang'),
    ['-target', 'bpf', '-O2', '-g', '-Wall', '-Werror', '-fdebug-compilation-dir=.'],
    ['-idirafter', '/usr/include' / multiarch.stdout().strip().replace('-pc-', '-').replace('-unknown-', '-')],
    ['-c', '@INPUT@', '-o', '@OUTPUT@'],
  ],
)
sources += custom_target(
  input: bpf_object,
  output: 'bpf_programs.cpp',
  command: [find_program('python3'), files('../scripts/embed.py'), 'bpf_programs', '@INPUT@', '@OUTPUT@'],
)

uses = [pipeline, zlib, libbpf, libxdp]
drivers = declare_dependency(
  link_with: static_library('drivers', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
