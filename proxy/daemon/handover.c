/* A client's move from a server that drains to a standby. */
#include "common/clock.h"
#include "proxy/daemon/driver.h"
#include "proxy/services/tcp_service.h"

void handover_end(struct driver *driver)
{
    struct stream_event event;
    tunnel_shutdown(driver->tunnel, clock_now());
    while (tunnel_next_event(driver->tunnel, &event)) {
        if (!mesh_link_handle(driver->link, &event))
            tcp_service_handle(driver_services(driver), &event);
    }
    driver->successor->predecessor = driver->predecessor;
    if (driver->predecessor)
        driver->predecessor->successor = driver->successor;
    driver->predecessor = NULL;
    driver->successor->client.avoided = (struct address){0};
    driver_wake(driver->successor);
    driver_destroy(driver);
}

static void hand_over(struct driver *driver, const struct tunnel_status *status)
{
    struct driver *successor = driver_create(driver->commons, driver->config, NULL);
    if (!successor)
        return;
    log_message(LOG_INFO, "tunnel %s: new connections go to a standby", driver_name(driver));
    driver->flows = status->counters.flows;
    driver->successor = successor;
    successor->predecessor = driver;
    successor->place = driver->place;
    *driver->place = successor;
    successor->client.avoided = status->route.remote;
    services_move(&successor->services, &driver->services);
    /* At a standby, it would contend with its successor. */
    tunnel_set_peers(driver->tunnel, &status->route.remote, 1);
    driver_configure(successor);
}

bool handover_review(struct driver *driver)
{
    bool leaves = driver->client.peer_count > 1 && !driver->services.draining &&
                  !driver->commons->places_are_fixed && tunnel_peer_is_draining(driver->tunnel);
    if (!leaves && !driver->successor)
        return true;
    struct tunnel_status status;
    tunnel_get_status(driver->tunnel, &status);
    if (!driver->successor) {
        hand_over(driver, &status);
    } else if (status.state == TUNNEL_DOWN || status.counters.flows != driver->flows) {
        handover_end(driver);
        return false;
    }
    return true;
}
