# Each fuzz_NAME.c is a libFuzzer target, and every other C file here is shared by them.
# ./dev fuzz also takes seeds from corpus/NAME/ and words from NAME.dict, where those exist.
file(GLOB targets CONFIGURE_DEPENDS fuzz_*.c)
file(GLOB shared CONFIGURE_DEPENDS *.c)
if(NOT targets)
  return()
endif()

if(NOT MARKTUN_FUZZ)
  # Compiled all the same, so that they are linted and keep up with the code.
  add_library(marktun_fuzz_objects OBJECT ${shared})
  target_link_libraries(marktun_fuzz_objects PRIVATE marktun_test_support)
  return()
endif()

list(REMOVE_ITEM shared ${targets})
target_sources(marktun_test_support PRIVATE ${shared})
foreach(source ${targets})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE marktun_test_support)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
endforeach()
