# What `cmake --install` and the .deb hold.

set(made ${PROJECT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${made})
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS docs/reference/keys.md
             etc/package/markdown-to-man.awk)
execute_process(COMMAND awk -v version=${PROJECT_VERSION} -v doc_folder=${CMAKE_INSTALL_FULL_DOCDIR}
                        -f etc/package/markdown-to-man.awk docs/reference/keys.md
                WORKING_DIRECTORY ${PROJECT_SOURCE_DIR} OUTPUT_FILE ${made}/marktun.ini.5
                RESULT_VARIABLE awk_failed)
if(awk_failed)
  message(FATAL_ERROR "awk could not make marktun.ini(5): ${awk_failed}")
endif()

install(TARGETS marktun)
if(NOT CMAKE_CROSSCOMPILING)
  set(make_manual ${CMAKE_CURRENT_LIST_DIR}/make-manual.sh)
  set_property(TARGET marktun APPEND PROPERTY LINK_DEPENDS ${make_manual})
  add_custom_command(TARGET marktun POST_BUILD VERBATIM
                     COMMAND sh ${make_manual} $<TARGET_FILE:marktun> ${CMAKE_INSTALL_FULL_DOCDIR}
                             ${made}/marktun.1)
  install(FILES ${made}/marktun.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endif()
install(FILES ${made}/marktun.ini.5 DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES etc/marktun.bash RENAME marktun
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES etc/systemd/marktun.sysusers RENAME marktun.conf DESTINATION lib/sysusers.d)
install(FILES etc/sysctl/30-marktun.conf DESTINATION lib/sysctl.d)

# The same layout as in the source, so that the links between the pages hold.
install(FILES README.md TYPE DOC)
install(DIRECTORY docs etc TYPE DOC REGEX "/etc/(package|sysctl|systemd|marktun\\.bash)$" EXCLUDE)

# The unit names the program's path, which `cmake --install --prefix` can still change.
install(CODE "
  set(program \"${CMAKE_INSTALL_BINDIR}/marktun\")
  get_filename_component(prefix \"\${CMAKE_INSTALL_PREFIX}/\" ABSOLUTE)
  get_filename_component(program \"\${program}\" ABSOLUTE BASE_DIR \"\${prefix}\")
  set(units \"\$ENV{DESTDIR}\${prefix}/lib/systemd/system\")
  configure_file(\"${PROJECT_SOURCE_DIR}/etc/systemd/marktun@.service.in\"
                 \"\${units}/marktun@.service\" @ONLY)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES \"\${prefix}/lib/systemd/system/marktun@.service\")
")

set(CPACK_GENERATOR DEB)
set(CPACK_SET_DESTDIR ON)
set(CPACK_STRIP_FILES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/finish-package.cmake)
# The field must hold an address. This one is reserved for examples.
set(MARKTUN_MAINTAINER "marktun maintainers <marktun@example.org>" CACHE STRING
    "The package's Maintainer field")
set(CPACK_PACKAGE_CONTACT ${MARKTUN_MAINTAINER})
set(CPACK_PACKAGE_DESCRIPTION
    "A pair of proxies carries unmodified TCP and UDP applications between sites.
An observer without keys reads the marks in the tunnel's header (RFC 9506,
RFC 9341), and says how large delay and loss are, and where.")
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ
    GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION net)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "passwd, procps")
if(MARKTUN_HAVE_NFTABLES)
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", libnftables1")
endif()
if(MARKTUN_HAVE_IPSEC_MB)
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libipsec-mb2 | libipsec-mb1")
endif()
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${CMAKE_CURRENT_LIST_DIR}/)
include(CPack)
