sources = files(
  'bench.cpp',
  'bench/load_port.cpp',
  'bench/workload.cpp',
  'bypass.cpp',
  'command_line.cpp',
  'describe.cpp',
  'gen.cpp',
  'inspect.cpp',
  'route.cpp',
  'run.cpp',
  'show.cpp',
  'table.cpp',
  'traffic.cpp',
)
uses = [control, library, boost]
app = declare_dependency(
  link_with: static_library('app', sources, include_directories: root, dependencies: uses),
  include_directories: root,
  dependencies: uses,
)
