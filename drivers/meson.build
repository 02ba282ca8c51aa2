sources = files(
  'capture/capture_port.cpp',
  'capture/capture_reader.cpp',
  'capture/input_stream.cpp',
  'capture/link_type.cpp',
  'ethdev/configuration.cpp',
  'ethdev/ethdev_port.cpp',
  'ethdev/virtual_device.cpp',
  'host/diverter.cpp',
  'host/host_links.cpp',
  'host/host_port.cpp',
  'host/lane_gate.cpp',
  'host/lanes.cpp',
  'host/offload_port.cpp',
  'host/stack_writer.cpp',
  'linux/addresses.cpp',
  'linux/batch_io.cpp',
  'linux/bpf_object.cpp',
  'linux/icmp_socket.cpp',
  'linux/interface.cpp',
  'linux/interface_port.cpp',
  'linux/link.cpp',
  'linux/netlink.cpp',
  'linux/packet_socket.cpp',
  'linux/poller.cpp',
  'linux/programs.cpp',
  'linux/tap.cpp',
  'linux/tc.cpp',
  'linux/twin_tap.cpp',
  'linux/xdp_socket.cpp',
  'pci/obstacles.cpp',
  'pci/system.cpp',
  'port_spec.cpp',
)
multiarch = run_command(meson.get_compiler('cpp').cmd_array(), '-dumpmachine', check: true)
kernel_headers = meson.get_external_property('sys_root', '') + '/usr/include'
foreach path : ['host/host', 'host/offload', 'linux/programs', 'linux/tag_program']
  name = path.split('/')[1]
  bpf_object = custom_target(
    input: path + '.bpf.c',
    output: name + '.bpf.o',
    depend_files: [
      'host/divert.bpf.h',
      'host/divert.h',
      'host/divert_judge.bpf.h',
      'host/divert_parse.bpf.h',
      'host/divert_rules.bpf.h',
      'host/verdict_cache.bpf.h',
      'linux/marks.h',
      'linux/xdp.bpf.h',
    ],
    command: [
      find_program('clang', native: true),
      ['-target', 'bpf', '-O2', '-g', '-Wall', '-Werror', '-fdebug-compilation-dir=.'],
      ['-idirafter', kernel_headers / multiarch.stdout().strip().replace('-pc-', '-').replace('-unknown-', '-')],
      ['-c', '@INPUT@', '-o', '@OUTPUT@'],
    ],
  )
  sources += custom_target(
    input: bpf_object,
    output: 'bpf_' + name + '.cpp',
    command: [find_program('python3'), files('../scripts/embed.py'), 'bpf_' + name, '@INPUT@', '@OUTPUT@'],
  )
endforeach

uses = [pipeline, archive, zlib, libbpf, libxdp, libmnl]
drivers = declare_dependency(
  link_with: static_library('drivers', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
