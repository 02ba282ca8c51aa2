sources = files(
  'bench.cpp',
  'bypass.cpp',
  'capture.cpp',
  'clear.cpp',
  'command_line.cpp',
  'control_client.cpp',
  'devices.cpp',
  'gen.cpp',
  'inspect.cpp',
  'probe.cpp',
  'reload.cpp',
  'reprobe.cpp',
  'respond.cpp',
  'route.cpp',
  'rule.cpp',
  'run.cpp',
  'show.cpp',
  'status.cpp',
  'top.cpp',
  'trace.cpp',
  'trace_client.cpp',
)
uses = [tools]
app = declare_dependency(
  link_with: static_library('app', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
