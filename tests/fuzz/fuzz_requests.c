/* Any bytes as a stream's origin and as a datagram's body. What is read is written back the same,
 * and what the guard admits is inside the config by a check that shares no code with it. */
#include <string.h>

#include "proxy/services/guard.h"
#include "proxy/transport/streams/datagrams.h"
#include "tests/fuzz/fuzzing.h"

/* Single addresses and loopback, for which the guard need not ask the kernel. */
static struct prefix allowed[] = {
    {AF_INET, 32, {10, 2, 0, 2}}, {AF_INET, 16, {127, 7}}, {AF_INET6, 128, {0xfd, [15] = 2}}};
static struct prefix sources[] = {{AF_INET, 32, {10, 1, 0, 2}}, {AF_INET6, 128, {0xfd, [15] = 1}}};
static struct port_range ports[] = {{80, 80}, {20000, 20099}};

static bool text_starts(const struct address *address, const char *start)
{
    char text[ADDRESS_TEXT_SIZE];
    return strncmp(address_format(address, text), start, strlen(start)) == 0;
}

static void check_request(struct request request)
{
    const struct config_service transparent = {.allow = {allowed, COUNT_OF(allowed)},
                                               .keep_source = {sources, COUNT_OF(sources)},
                                               .ports = {ports, COUNT_OF(ports)}};
    const struct config_service range = {.further_ports = 99};
    struct locality_probe probe = {0};
    char cause[HEALTH_CAUSE_SIZE];
    if (guard_admits(&range, &request, &probe, cause))
        FUZZ_CHECK(request.addressing.kind == ADDRESSING_RANGE && request.addressing.index <= 99);
    if (guard_admits(&transparent, &request, &probe, cause)) {
        const struct address *to = &request.destination;
        uint16_t port = address_port(to);
        FUZZ_CHECK(port == 80 || (port >= 20000 && port <= 20099));
        if (to->any.sa_family == AF_INET)
            FUZZ_CHECK((text_starts(to, "10.2.0.2:") || text_starts(to, "127.7.")) &&
                       text_starts(&request.source, "10.1.0.2:"));
        else
            FUZZ_CHECK(text_starts(to, "[fd00::2]:") && text_starts(&request.source, "[fd00::1]:"));
        FUZZ_CHECK(request.source.any.sa_family == to->any.sa_family);
    } else {
        FUZZ_CHECK(*cause && !strchr(cause, '\n'));
    }
    FUZZ_CHECK(!probe.open);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct stream_origin origin;
    if (origin_decode(&origin, data, size)) {
        struct request request =
            request_make(origin.addressing, &origin.source, &origin.destination);
        check_request(request);
        uint8_t bytes[ORIGIN_SIZE_MAX];
        struct stream_origin again;
        FUZZ_CHECK(origin_decode(&again, bytes, origin_encode(&origin, bytes)));
        struct request second = request_make(again.addressing, &again.source, &again.destination);
        FUZZ_CHECK(request_equal(&request, &second) && strcmp(origin.service, again.service) == 0);
    }
    struct datagram datagram;
    char service[NAME_SIZE];
    if (datagram_decode(&datagram, service, data, size)) {
        FUZZ_CHECK(datagram.bytes + datagram.size == data + size);
        check_request(request_make(datagram.addressing, &datagram.source, &datagram.destination));
    }
    return 0;
}
