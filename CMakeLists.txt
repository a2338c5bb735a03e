cmake_minimum_required(VERSION 3.16)
project(marktun VERSION 0.3.0 LANGUAGES C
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
option(MARKTUN_FUZZ "Build the libFuzzer targets; needs clang" OFF)
option(MARKTUN_LTO "Optimise the program across files, if the compiler can" ON)
option(MARKTUN_WITH_PCAP "Capture from an interface, if libpcap is found" ON)
option(MARKTUN_WITH_ZLIB "Read gzip files, if zlib is found" ON)
option(MARKTUN_WITH_ZSTD "Read zstd files, if libzstd is found" ON)
option(MARKTUN_WITH_MICROHTTPD "Serve metrics, if libmicrohttpd is found" ON)
option(MARKTUN_WITH_SQLITE "Keep a history, if libsqlite3 is found" ON)
option(MARKTUN_WITH_LIBCRYPTO "Use libcrypto's faster AES-GCM, if it is found" ON)
option(MARKTUN_WITH_NFTABLES "Intercept traffic, if libnftables and libmnl are found" ON)
option(MARKTUN_WITH_IPSEC_MB "Use libipsec-mb's fastest AES-GCM, if its header is found" ON)

include(CheckCCompilerFlag)
include(CheckCSourceCompiles)
include(CheckIPOSupported)
include(CheckPIESupported)
include(CTest)
include(GNUInstallDirs)

add_compile_definitions(_GNU_SOURCE _FILE_OFFSET_BITS=64 MARKTUN_VERSION="${PROJECT_VERSION}")
include_directories(${PROJECT_SOURCE_DIR})
if(MARKTUN_STRICT)
  add_compile_options(-Wall -Wextra -Wconversion -Werror)
endif()
if(MARKTUN_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
endif()
if(MARKTUN_SANITIZE OR MARKTUN_FUZZ)
  add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
                      -UNDEBUG)
  add_link_options(-fsanitize=address,undefined)
  set(MARKTUN_LTO OFF)
else()
  # It needs optimisation, and would hide some faults from ASan.
  add_compile_options("$<$<NOT:$<CONFIG:Debug>>:-U_FORTIFY_SOURCE;-D_FORTIFY_SOURCE=2>")
endif()

check_pie_supported()
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_link_options(LINKER:-z,relro,-z,now,-z,noexecstack)
foreach(flag -fstack-protector-strong -fstack-clash-protection -fcf-protection)
  string(MAKE_C_IDENTIFIER "HAVE${flag}" have_flag)
  check_c_compiler_flag("-Werror ${flag}" ${have_flag})
  if(${have_flag})
    add_compile_options(${flag})
  endif()
endforeach()

if(MARKTUN_LTO)
  check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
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
  # Code in the libraries is bound within the program, so it need not pay for -fPIC.
  target_compile_options(${name} PRIVATE -fPIE)
  if(CMAKE_INTERPROCEDURAL_OPTIMIZATION AND CMAKE_C_COMPILER_ID STREQUAL GNU AND BUILD_TESTING)
    target_compile_options(${name} PRIVATE -ffat-lto-objects) # see tests/CMakeLists.txt
  endif()
endfunction()

# Links the optional libraries that follow `feature`, and defines MARKTUN_HAVE_<feature> where it is wanted and found.
macro(marktun_optional target feature)
  set(MARKTUN_HAVE_${feature} OFF)
  if(MARKTUN_WITH_${feature})
    pkg_check_modules(${feature} IMPORTED_TARGET ${ARGN})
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
marktun_optional(marktun_observer ZLIB zlib)
marktun_optional(marktun_observer ZSTD libzstd)
marktun_optional(marktun_observer MICROHTTPD libmicrohttpd)

marktun_library(marktun_proxy proxy/crypto proxy/marking proxy/transport proxy/paths proxy/config proxy/io
                proxy/faults proxy/mesh proxy/history proxy/firewall proxy/services proxy/monitor proxy/routes
                proxy/web proxy/daemon proxy/demo)
target_link_libraries(marktun_proxy PUBLIC marktun_observer PkgConfig::UV PkgConfig::SODIUM
                      PkgConfig::INIH)
marktun_optional(marktun_proxy SQLITE sqlite3>=3.35)
marktun_optional(marktun_proxy LIBCRYPTO libcrypto>=3)
marktun_optional(marktun_proxy NFTABLES libnftables libmnl)
# libnftables is opened at run time, and only by a proxy that needs it.
target_link_libraries(marktun_proxy PUBLIC ${CMAKE_DL_LIBS})
target_link_options(marktun_proxy PUBLIC LINKER:--as-needed)

# libipsec-mb is opened at run time, so only its header is needed here.
set(MARKTUN_HAVE_IPSEC_MB OFF)
if(MARKTUN_WITH_IPSEC_MB)
  if(NOT IPSEC_MB_FOUND)
    unset(IPSEC_MB_FOUND CACHE) # to look again
  endif()
  check_c_source_compiles("#include <intel-ipsec-mb.h>
    int main(void) { return __x86_64__ && IMB_CPUFLAGS_SSE; }" IPSEC_MB_FOUND)
  if(IPSEC_MB_FOUND)
    set(MARKTUN_HAVE_IPSEC_MB ON)
    target_compile_definitions(marktun_proxy PRIVATE MARKTUN_HAVE_IPSEC_MB)
  endif()
endif()

file(GLOB_RECURSE cli_sources CONFIGURE_DEPENDS proxy/cli/*.c)
add_executable(marktun ${cli_sources})
target_link_libraries(marktun PRIVATE marktun_proxy)

include(etc/package/install.cmake)

if(BUILD_TESTING)
  add_subdirectory(tests)
endif()
