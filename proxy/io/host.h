/* What all the tunnels and services of one loop share. */
#ifndef MARKTUN_IO_HOST_H
#define MARKTUN_IO_HOST_H

#include "proxy/io/line_writer.h"
#include "proxy/io/udp_socket.h"
#include "proxy/monitor/facts.h"

struct host {
    struct loop loop;
    struct udp_buffers buffers;
    struct pool pool;
    int descriptor_ceiling;      /* see socket_descriptor_ceiling */
    struct line_writer *records; /* NULL until a config asks for records */
    bool recording;
    struct proxy_watcher watcher;
};

#endif
