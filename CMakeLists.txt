cmake_minimum_required(VERSION 3.16)
project(marktun VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "Encrypted tunnel whose clear header lets the path measure loss and delay")

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()

option(MARKTUN_STRICT "Treat warnings as errors" OFF)
option(MARKTUN_SANITIZE "Build with ASan and UBSan" OFF)
option(MARKTUN_WITH_PCAP "Read captures, if libpcap is found" ON)
option(MARKTUN_WITH_MICROHTTPD "Serve metrics, if libmicrohttpd is found" ON)
option(MARKTUN_WITH_LIBCRYPTO "Use libcrypto's faster AES-GCM, if it is found" ON)

include(CTest)
include(GNUInstallDirs)

add_compile_definitions(_GNU_SOURCE MARKTUN_VERSION="${PROJECT_VERSION}")
include_directories(${PROJECT_SOURCE_DIR})
if(MARKTUN_STRICT)
  add_compile_options(-Wall -Wextra -Wconversion -Werror)
endif()
if(MARKTUN_SANITIZE)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
  add_link_options(-fsanitize=address,undefined)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(UV REQUIRED IMPORTED_TARGET libuv)
pkg_check_modules(SODIUM REQUIRED IMPORTED_TARGET libsodium)
pkg_check_modules(INIH REQUIRED IMPORTED_TARGET inih)
pkg_check_modules(JANSSON REQUIRED IMPORTED_TARGET jansson)

# A static library of every C file under the given folders.
function(marktun_library name)
  list(TRANSFORM ARGN APPEND /*.c OUTPUT_VARIABLE patterns)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${patterns})
  add_library(${name} STATIC ${sources})
endfunction()

# Links an optional library and defines MARKTUN_HAVE_<feature> where it is wanted and found.
macro(marktun_optional target feature module)
  set(MARKTUN_HAVE_${feature} OFF)
  if(MARKTUN_WITH_${feature})
    pkg_check_modules(${feature} IMPORTED_TARGET ${module})
    if(${feature}_FOUND)
      set(MARKTUN_HAVE_${feature} ON)
      target_link_libraries(${target} PUBLIC PkgConfig::${feature})
      target_compile_definitions(${target} PUBLIC MARKTUN_HAVE_${feature})
    endif()
  endif()
endmacro()

marktun_library(marktun_common common)
target_link_libraries(marktun_common PUBLIC m)

marktun_library(marktun_observer observer-lite)
target_link_libraries(marktun_observer PUBLIC marktun_common PkgConfig::JANSSON Threads::Threads)
marktun_optional(marktun_observer PCAP libpcap)
marktun_optional(marktun_observer MICROHTTPD libmicrohttpd)

marktun_library(marktun_proxy proxy/crypto proxy/marking proxy/transport proxy/config proxy/net
                proxy/demo)
target_link_libraries(marktun_proxy PUBLIC marktun_observer PkgConfig::UV PkgConfig::SODIUM
                      PkgConfig::INIH)
marktun_optional(marktun_proxy LIBCRYPTO libcrypto)

file(GLOB cli_sources CONFIGURE_DEPENDS proxy/cli/*.c)
add_executable(marktun ${cli_sources})
target_link_libraries(marktun PRIVATE marktun_proxy)
install(TARGETS marktun)

if(BUILD_TESTING)
  add_subdirectory(tests)
endif()
