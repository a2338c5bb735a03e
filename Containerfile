# A small image that runs marktun without root. See docs/guide/two-sites.md, "A container".
ARG BASE=debian:bookworm-slim

FROM $BASE AS build
WORKDIR /source
COPY . .
RUN ./dev build && etc/package/make-image-root.sh build/marktun /image

FROM scratch
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /image/run/marktun /run/marktun
COPY --from=build --chown=65532:65532 /image/var/lib/marktun /var/lib/marktun
USER 65532:65532
EXPOSE 7000/udp
ENTRYPOINT ["/usr/bin/marktun"]
CMD ["run", "/etc/marktun/marktun.ini"]
