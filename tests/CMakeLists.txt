# Optimising the libraries again for each test program would take minutes.
if(CMAKE_INTERPROCEDURAL_OPTIMIZATION AND CMAKE_C_COMPILER_ID STREQUAL GNU)
  set(CMAKE_INTERPROCEDURAL_OPTIMIZATION OFF)
  add_link_options(-fno-lto)
endif()

# ./dev soak runs the tests of that name, and those that read MARKTUN_SOAK for their full size.
function(marktun_label_soak name source)
  file(STRINGS ${source} mentions REGEX MARKTUN_SOAK)
  if(mentions OR name MATCHES soak)
    set_tests_properties(${name} PROPERTIES LABELS soak)
  endif()
endfunction()

add_subdirectory(e2e)

pkg_check_modules(CMOCKA IMPORTED_TARGET cmocka)
if(NOT CMOCKA_FOUND)
  message(STATUS "cmocka was not found, so the C tests are left out")
  return()
endif()

# In unit/ and sim/, each test_*.c is a program, and every other C file is shared by them.
file(GLOB_RECURSE programs CONFIGURE_DEPENDS unit/test_*.c sim/test_*.c)
file(GLOB_RECURSE support CONFIGURE_DEPENDS unit/*.c sim/*.c)
list(REMOVE_ITEM support ${programs})
add_library(marktun_test_support STATIC ${support})
target_link_libraries(marktun_test_support PUBLIC marktun_proxy PkgConfig::CMOCKA)
target_compile_definitions(marktun_test_support PUBLIC MARKTUN_SOURCE_DIR="${PROJECT_SOURCE_DIR}")

foreach(source ${programs})
  string(REGEX REPLACE ".*/(unit|sim)/(.*/)?test_(.*)\\.c$" "\\1_\\3" name ${source})
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE marktun_test_support)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES PROCESSORS 2)
  marktun_label_soak(${name} ${source})
endforeach()

add_subdirectory(fuzz)

foreach(tool connections delay_line requests stock_limits)
  add_executable(bench_${tool} bench/${tool}.c)
  target_link_libraries(bench_${tool} PRIVATE marktun_proxy)
endforeach()
add_library(bench_turns MODULE bench/preload_turns.c)
