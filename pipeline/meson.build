sources = files(
  'eal.cpp',
  'fib.cpp',
  'graph.cpp',
  'neighbor_table.cpp',
  'pool.cpp',
  'tracer.cpp',
  'worker.cpp',
)
uses = [protocol, os, dpdk]
pipeline = declare_dependency(
  link_with: static_library('pipeline', sources, include_directories: root, dependencies: uses, pic: false),
  include_directories: root,
  dependencies: uses,
)
