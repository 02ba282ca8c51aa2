feature_tests += files(
  'appliance.cpp',
  'bursts_test.cpp',
  'cable_rule_test.cpp',
  'changes_test.cpp',
  'endpoint_nodes_test.cpp',
  'network.cpp',
  'rules_test.cpp',
  'size_history_test.cpp',
)
