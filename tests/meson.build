gtest = dependency('gtest_main', required: get_option('tests'))
if gtest.found()
  subdir('unit')
endif
