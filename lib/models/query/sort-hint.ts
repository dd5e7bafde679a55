/** MySQL sorts JSON values along with the keys, and fails if one row doesn't fit in its sort buffer. */
const SORT_BYTES_FOR_JSON = 16 * 1024 * 1024;

/** The optimizer hint that lets MySQL sort rows that have so many JSON columns. */
export const sortHintFor = (jsonColumns: number): string =>
  `SET_VAR(sort_buffer_size = ${jsonColumns * SORT_BYTES_FOR_JSON}) `;
