sources = files(
  'counters.cpp',
  'eal.cpp',
  'graph.cpp',
  'lcore_count.cpp',
  'need.cpp',
  'node_spec.cpp',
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
