# A toolchain for ./dev cross: clang builds for TRIPLE against the sysroot in the build folder, and
# qemu runs the tests.
list(APPEND CMAKE_TRY_COMPILE_PLATFORM_VARIABLES TRIPLE ROOT)
string(REGEX REPLACE "-.*" "" CMAKE_SYSTEM_PROCESSOR ${TRIPLE})
set(CMAKE_SYSTEM_NAME Linux)
set(CMAKE_SYSROOT ${ROOT})
set(CMAKE_C_COMPILER clang)
set(CMAKE_C_COMPILER_TARGET ${TRIPLE})
set(CMAKE_EXE_LINKER_FLAGS_INIT -fuse-ld=lld)
# The 32-bit loader gives up on a folder that qemu shows only in part, so it gets the real ones.
set(CMAKE_CROSSCOMPILING_EMULATOR qemu-${CMAKE_SYSTEM_PROCESSOR} -L ${ROOT}
    -E LD_LIBRARY_PATH=${ROOT}/lib/${TRIPLE}:${ROOT}/usr/lib/${TRIPLE})
set(ENV{PKG_CONFIG_SYSROOT_DIR} ${ROOT})
set(ENV{PKG_CONFIG_LIBDIR} ${ROOT}/usr/lib/${TRIPLE}/pkgconfig:${ROOT}/usr/share/pkgconfig)
set(CMAKE_FIND_ROOT_PATH_MODE_LIBRARY ONLY)
set(CMAKE_FIND_ROOT_PATH_MODE_PROGRAM NEVER)
