feature_tests += files(
  'appliance.cpp',
  'bursts_test.cpp',
  'cable_rule_test.cpp',
  'changes_test.cpp',
  'endpoint_nodes_test.cpp',
  'frames.cpp',
  'network.cpp',
  'peering_test.cpp',
  'peers_test.cpp',
  'random_network.cpp',
  'rules_test.cpp',
  'size_history_test.cpp',
)
