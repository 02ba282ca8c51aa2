sources = feature_tests + files(
  'device_test.cpp',
  'fast_lane_test.cpp',
  'graph_test.cpp',
  'harness.cpp',
  'lane_check.cpp',
)
simulation_tests = executable(
  'simulation_tests',
  sources,
  dependencies: [control, gtest],
  build_by_default: false,
  override_options: ['optimization=1'],
)
test('simulation', simulation_tests, timeout: 300)
