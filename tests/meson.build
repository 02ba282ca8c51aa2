gtest = dependency('gtest_main', required: get_option('tests'))
if gtest.found()
  subdir('unit')
  subdir('simulation')
endif
if get_option('fuzzers')
  subdir('fuzz')
endif
