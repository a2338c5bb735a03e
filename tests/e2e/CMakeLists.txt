# Each test_*.py is one ctest test. The system's Python comes first, as apt installs pytest for it.
find_program(MARKTUN_PYTHON python3 HINTS /usr/bin)
execute_process(COMMAND ${MARKTUN_PYTHON} -c "import pytest" RESULT_VARIABLE pytest_missing
                OUTPUT_QUIET ERROR_QUIET)
if(pytest_missing)
  unset(MARKTUN_PYTHON CACHE) # to look again next time
endif()

set(environment MARKTUN=$<TARGET_FILE:marktun> MARKTUN_SANITIZED=$<IF:$<BOOL:${MARKTUN_SANITIZE}>,ON,OFF>
    PYTHONDONTWRITEBYTECODE=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1)
foreach(feature PCAP ZLIB ZSTD MICROHTTPD SQLITE LIBCRYPTO NFTABLES IPSEC_MB)
  list(APPEND environment MARKTUN_HAVE_${feature}=${MARKTUN_HAVE_${feature}})
endforeach()

# These wait longest, so they start first.
set(longest "^e2e_(locating|steering|uplinks|sharing|release_peer|demo|paths|fleet)$")

file(GLOB scripts CONFIGURE_DEPENDS test_*.py)
foreach(script ${scripts})
  string(REGEX REPLACE ".*/test_(.*)\\.py$" "e2e_\\1" name ${script})
  if(pytest_missing)
    add_test(NAME ${name} COMMAND sh -c "echo 'skipped: ${name}: needs python3-pytest'; exit 77")
  else()
    add_test(NAME ${name} COMMAND ${MARKTUN_PYTHON} -m pytest -q ${script})
  endif()
  set_tests_properties(${name} PROPERTIES SKIP_RETURN_CODE 77 ENVIRONMENT "${environment}")
  if(name MATCHES "${longest}")
    set_tests_properties(${name} PROPERTIES COST 1000)
  endif()
  marktun_label_soak(${name} ${script})
endforeach()

# Each demo runs three busy processes.
set_tests_properties(e2e_demo PROPERTIES PROCESSORS 4)
