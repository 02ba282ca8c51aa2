feature_tests += files(
  'options_nodes_test.cpp',
)
