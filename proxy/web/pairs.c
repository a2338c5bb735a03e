/* How a direction between two sites fares, in words and in tables. */
#include "proxy/web/parts.h"

#define UNKNOWN "–"

/* Less than this is within the jitter of a busy host. */
#define UNUSUAL_RTT_LEAST (5 * MILLISECOND)

/* Such loss is no fault (it may be over, or our own load's), but must not look clean. */
#define UNUSUAL_LOSS 0.01

const struct grade_style web_grades[GRADE_COUNT] = {
    [GRADE_UP] = {"", "up", "up", LOOK_CLEAN},
    [GRADE_NO_TUNNEL] = {"·", "no tunnel", "no tunnel", LOOK_PLAIN},
    [GRADE_NO_DATA] = {"?", "no data", "no data", LOOK_UNKNOWN},
    [GRADE_UNUSUAL] = {"○", "unusual", "no fault, but lossy or slower than usual", LOOK_SLIGHT},
    [GRADE_FAULT] = {"▲", "degraded", "a fault touches its paths", LOOK_HEAVY},
    [GRADE_DOWN] = {"✕", "down", "nothing gets through", LOOK_SEVERE},
};

enum grade web_grade(const struct mesh_pair *pair)
{
    static const enum grade grades[PAIR_STATE_COUNT] = {[PAIR_NO_DATA] = GRADE_NO_DATA,
                                                        [PAIR_UP] = GRADE_UP,
                                                        [PAIR_DEGRADED] = GRADE_FAULT,
                                                        [PAIR_DOWN] = GRADE_DOWN,
                                                        [PAIR_NO_TUNNEL] = GRADE_NO_TUNNEL};
    bool slow = pair->usual_rtt &&
                pair->rtt - pair->usual_rtt >= MAX(pair->usual_rtt / 2, UNUSUAL_RTT_LEAST);
    bool lossy = pair->sent && mesh_pair_loss(pair) >= UNUSUAL_LOSS;
    return pair->state == PAIR_UP && (slow || lossy) ? GRADE_UNUSUAL : grades[pair->state];
}

const char *web_pair_name(const struct mesh_view *view, struct site_pair pair,
                          char text[WEB_PHRASE_SIZE])
{
    snprintf(text, WEB_PHRASE_SIZE, "%s → %s", view->sites[pair.from].name,
             view->sites[pair.to].name);
    return text;
}

const char *web_format_rtt(nanos rtt, char text[UNITS_TEXT_SIZE])
{
    return rtt > 0 ? units_format_time(nanos_to_seconds(rtt), text) : UNKNOWN;
}

const char *web_format_loss(const struct mesh_pair *pair, char text[UNITS_TEXT_SIZE])
{
    return pair->sent ? units_format_ratio(mesh_pair_loss(pair), text) : UNKNOWN;
}

static void add_grade(struct table_writer *table, enum grade grade)
{
    const struct grade_style *style = &web_grades[grade];
    char text[WEB_PHRASE_SIZE];
    snprintf(text, sizeof text, "%s%s%s", style->symbol, *style->symbol ? " " : "", style->word);
    table_add_tinted(table, style->look, text);
}

static void add_pair(struct table_writer *table, const struct web_content *content,
                     struct site_pair ends)
{
    const struct mesh_pair *pair = mesh_view_pair(content->view, ends.from, ends.to);
    char href[WEB_HREF_SIZE];
    char text[WEB_PHRASE_SIZE];
    table_begin_row(table, LOOK_PLAIN);
    table_add_link(table, LOOK_PLAIN, web_pair_name(content->view, ends, text),
                   web_pair_href(content, ends, href));
    add_grade(table, web_grade(pair));
    table_add_cell(table, web_format_loss(pair, text));
    table_add_cell(table, web_format_rtt(pair->rtt, text));
    table_add_cell(table, web_format_rtt(pair->usual_rtt, text));
    snprintf(text, sizeof text, "%u of %u", pair->affected_paths, pair->path_count);
    table_add_cell(table, pair->path_count && pair->state != PAIR_NO_DATA ? text : UNKNOWN);
}

void web_write_pairs(FILE *out, const struct web_content *content, const struct site_pair *pairs,
                     size_t count)
{
    static const struct table_column columns[] = {
        {.heading = "Direction", .kind = COLUMN_WORDS},
        {.heading = "State", .kind = COLUMN_WORDS},
        {.heading = "Loss"},
        {.heading = "RTT"},
        {.heading = "Usual RTT"},
        {.heading = "Bad paths"},
    };
    struct table_writer table = {.out = out, .format = TABLE_HTML, TABLE_COLUMNS(columns)};
    fputs("<div class=\"list directions\">", out);
    table_begin(&table);
    for (size_t i = 0; i < count; i++)
        add_pair(&table, content, pairs[i]);
    table_finish(&table);
    fputs("</div>\n", out);
}

static void add_loss(struct table_writer *table, const struct mesh_pair *pair)
{
    enum grade grade = web_grade(pair);
    char loss[UNITS_TEXT_SIZE];
    char text[WEB_PHRASE_SIZE];
    bool marked = grade >= GRADE_FAULT;
    snprintf(text, sizeof text, "%s%s%s", marked ? web_grades[grade].symbol : "", marked ? " " : "",
             web_format_loss(pair, loss));
    table_add_tinted(table, marked ? web_grades[grade].look : LOOK_PLAIN, text);
}

void web_write_peers(FILE *out, const struct web_content *content, size_t site)
{
    static const struct table_column columns[] = {
        {.heading = "Peer", .kind = COLUMN_WORDS},
        {.heading = "State", .kind = COLUMN_WORDS},
        {.heading = "Loss to it"},
        {.heading = "Loss from it"},
        {.heading = "RTT"},
    };
    const struct mesh_view *view = content->view;
    struct table_writer table = {.out = out, .format = TABLE_HTML, TABLE_COLUMNS(columns)};
    fputs("<div class=\"list\">", out);
    table_begin(&table);
    for (enum grade grade = GRADE_COUNT; grade-- > 0;) {
        for (size_t peer = 0; peer < view->site_count; peer++) {
            const struct mesh_pair *to = mesh_view_pair(view, site, peer);
            const struct mesh_pair *from = mesh_view_pair(view, peer, site);
            if (peer == site || MAX(web_grade(to), web_grade(from)) != grade)
                continue;
            char href[WEB_HREF_SIZE];
            char text[UNITS_TEXT_SIZE];
            table_begin_row(&table, LOOK_PLAIN);
            table_add_link(&table, LOOK_PLAIN, view->sites[peer].name,
                           web_pair_href(content, (struct site_pair){site, peer}, href));
            add_grade(&table, grade);
            add_loss(&table, to);
            add_loss(&table, from);
            table_add_cell(&table, web_format_rtt(to->rtt ? to->rtt : from->rtt, text));
        }
    }
    table_finish(&table);
    fputs("</div>\n", out);
}
