/* The data of the pages. The loop is asked for it only while somebody looks, and only so often,
 * however many browsers there are. */
#ifndef MARKTUN_WEB_FEED_H
#define MARKTUN_WEB_FEED_H

#include "proxy/web/pages.h"

struct web_feed;

/* On the loop. NULL without memory. */
struct web_feed *web_feed_create(const struct facts_source *source);

/* On the loop: first end every wait, then stop the server's thread, and then close it. */
void web_feed_refuse(struct web_feed *feed);
void web_feed_close(struct web_feed *feed);

/* On the server's thread. It may wait a few seconds, and gives old data if the loop does not
 * answer. The content lasts until the next call. Its pointers are NULL if there has never been any.
 */
struct web_content web_feed_get(struct web_feed *feed);

#endif
