// Between COMMIT and the invalidation that follows it, a replica may die or lose its database connection. The
// write may then take effect at a moment that nobody hears of. So its tags are put "in doubt" first, and the
// responses with a tag that is in doubt are kept only briefly.

/** The longest time, in milliseconds, for which a response is served while one of its tags is in doubt. */
export const LIFETIME_IN_DOUBT = 3000;

/**
 * How long a tag stays in doubt when nobody reports how the commit ended. It allows a minute for the database
 * to finish the commit, and a minute for a request that read the old rows to reach the cache.
 */
export const DOUBT_DURATION = 120_000;

/** Past this many tags, one write or one backlog invalidates every tagged response instead. */
export const MAX_TAGS_PER_BATCH = 10_000;
