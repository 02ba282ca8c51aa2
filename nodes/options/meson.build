sources += files('frag.cpp', 'min_pmtu.cpp', 'verdict.cpp', 'verify.cpp')
