#include <string.h>

#include "proxy/config/draft.h"
#include "proxy/config/secret.h"
#include "proxy/config/value.h"

/* `other_role` is the key that shares its field with the one in use. */
static void print_section(const struct section *section, enum key_id other_role, FILE *out)
{
    fprintf(out, "%s\n", section_title(section).text);
    for (enum key_id id = 0; id < KEYS_COUNT; id++) {
        if (keys[id].section != section->kind || id == other_role || id == SERVICE_SITE ||
            id == SERVICE_FROM)
            continue;
        if (section->kind == SECTION_SERVICE &&
            !service_role_takes(service_role(&section->service), id))
            continue;
        /* What was included is printed too, and would be there twice. */
        if (id == GLOBAL_INCLUDE && section->global.include)
            fputs("# ", out);
        fprintf(out, "%s = ", keys[id].name);
        value_print(&keys[id], section, out);
        fputc('\n', out);
    }
}

static void print_tunnel(const struct config_tunnel *tunnel, FILE *out)
{
    struct section section = {.kind = SECTION_TUNNEL, .tunnel = *tunnel};
    print_section(&section, tunnel->settings.server ? TUNNEL_CONNECT : TUNNEL_LISTEN, out);
    explicit_bzero(&section, sizeof section);

    uint8_t public_key[KEY_SIZE];
    char text[SECRET_TEXT_SIZE];
    secret_derive_public(public_key, tunnel->settings.private_key);
    fprintf(out, "# This end's public key: %s\n", secret_encode(public_key, text));
}

/* As a comment, since the sections that follow take its place. */
static void print_mesh(const struct config_mesh *mesh, FILE *out)
{
    if (!mesh->site_count)
        return;
    fprintf(out, "\n# This is %s, in a mesh of %zu site%s:", mesh->site, mesh->site_count,
            mesh->site_count == 1 ? "" : "s");
    for (size_t i = 0; i < mesh->site_count; i++)
        fprintf(out, "%s %s", i ? "," : "", mesh->sites[i].name);
    fputc('\n', out);
}

void config_print(const struct config *config, FILE *out)
{
    print_section(&(struct section){.kind = SECTION_GLOBAL, .global = config->global}, KEYS_COUNT,
                  out);
    print_mesh(&config->mesh, out);
    for (size_t i = 0; i < config->tunnel_count; i++) {
        fputc('\n', out);
        if (*config->tunnels[i].peer_site)
            fprintf(out, "# From [mesh] and [site %s]:\n", config->tunnels[i].peer_site);
        print_tunnel(&config->tunnels[i], out);
    }
    for (size_t i = 0; i < config->service_count; i++) {
        const struct config_service *service = &config->services[i];
        struct section section = {.kind = SECTION_SERVICE, .service = *service};
        memcpy(section.tunnel_name, config->tunnels[service->tunnel].settings.name, NAME_SIZE);
        section.listen = section.target =
            (struct service_socket){service->address, service->further_ports};
        fputc('\n', out);
        print_section(&section, KEYS_COUNT, out);
    }
    for (size_t i = 0; i < config->link_count; i++) {
        fputc('\n', out);
        print_section(&(struct section){.kind = SECTION_LINK, .link = config->links[i]}, KEYS_COUNT,
                      out);
    }
}
