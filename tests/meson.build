gtest = dependency('gtest_main', required: get_option('tests'))
if gtest.found()
  subdir('unit')
  feature_tests = []
  foreach feature : ['endpoint', 'options', 'router']
    subdir(feature)
  endforeach
  subdir('simulation')
endif
if get_option('fuzzers')
  subdir('fuzz')
endif
