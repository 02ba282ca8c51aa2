sources += files(
  'neighbor_cache.cpp',
  'router.cpp',
  'router_config.cpp',
  'router_control.cpp',
  'routing_table.cpp',
)
