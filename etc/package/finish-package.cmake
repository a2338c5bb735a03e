# Run by CPack on the staged files. Debian's policy wants a changelog, and it and the manual pages
# compressed.
set(share ${CPACK_TEMPORARY_DIRECTORY}${CPACK_INSTALL_PREFIX}/share)
string(TIMESTAMP now "%a, %d %b %Y %H:%M:%S +0000" UTC)
file(WRITE ${share}/doc/marktun/changelog "marktun (${CPACK_PACKAGE_VERSION}) unstable; urgency=medium

  * Version ${CPACK_PACKAGE_VERSION}. README.md describes it, and the source's history has each
    change.

 -- ${CPACK_PACKAGE_CONTACT}  ${now}
")
file(GLOB pages ${share}/man/man*/*)
execute_process(COMMAND gzip -9n ${pages} ${share}/doc/marktun/changelog RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "gzip could not compress the manual pages: ${failed}")
endif()
