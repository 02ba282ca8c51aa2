sources = files(
  'appliance.cpp',
  'cable_rule_test.cpp',
  'changes_test.cpp',
  'device_test.cpp',
  'network.cpp',
)
simulation_tests = executable(
  'simulation_tests',
  sources,
  dependencies: [control, gtest],
  build_by_default: false,
  override_options: ['optimization=1'],
)
test('simulation', simulation_tests, timeout: 300)
