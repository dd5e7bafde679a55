// What several routes take and send. A response schema also drops every field that it doesn't name.
import { z } from 'zod';

export const BLANK = "can't be blank";

export const text = (max: number) =>
  z.string(BLANK).regex(/\S/, { error: BLANK, abort: true }).max(max, 'is too long');

export const timestamps = { createdAt: z.date(), updatedAt: z.date() };

export const profile = z.object({
  username: z.string(),
  bio: z.string().nullable(),
  image: z.string().nullable(),
  following: z.boolean(),
});
