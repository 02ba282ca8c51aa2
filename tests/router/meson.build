feature_tests += files(
  'fib_test.cpp',
  'neighbor_cache_test.cpp',
  'router_nodes_test.cpp',
  'routing_table_test.cpp',
)
