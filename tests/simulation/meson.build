sources = feature_tests + files(
  'device_test.cpp',
  'graph_test.cpp',
  'harness.cpp',
  'reference.cpp',
  'reference_test.cpp',
)
simulation_tests = executable(
  'simulation_tests',
  sources,
  dependencies: [control, gtest],
  build_by_default: false,
  override_options: ['optimization=1'],
)
test('simulation', simulation_tests, timeout: 300)
