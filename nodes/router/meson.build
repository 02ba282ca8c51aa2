sources += files(
  'answer_probe.cpp',
  'echo.cpp',
  'fib.cpp',
  'icmp_error.cpp',
  'local.cpp',
  'mss_clamp.cpp',
  'neighbor_table.cpp',
  'next_hop.cpp',
  'oversize.cpp',
  'route.cpp',
  'route_own.cpp',
  'router_lane.cpp',
)
