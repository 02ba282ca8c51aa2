sources = files(
  'bench.cpp',
  'bench/load_port.cpp',
  'bench/workload.cpp',
  'bypass.cpp',
  'capture.cpp',
  'command_line.cpp',
  'describe.cpp',
  'gen.cpp',
  'inspect.cpp',
  'probe.cpp',
  'probe/measurement.cpp',
  'probe/method.cpp',
  'respond.cpp',
  'route.cpp',
  'run.cpp',
  'show.cpp',
  'table.cpp',
  'top.cpp',
  'trace.cpp',
  'trace_client.cpp',
  'traffic.cpp',
)
uses = [control, library, boost]
app = declare_dependency(
  link_with: static_library('app', sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
