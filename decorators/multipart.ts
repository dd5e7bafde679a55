import { badArgument, bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import { byteSize } from './byte-size';
import type { Annotation } from './metadata';

/** The limits of an upload. A size is a number of bytes, or text such as `'25mb'`. */
export interface MultipartOptions {
  /** The size of one file. The default is 10 MiB. */
  fileSize?: number | string;
  /** How many files one request may have. The default is 10. */
  files?: number;
  /** The size of all files and fields together. The default is 50 MiB. */
  total?: number | string;
}

/** @internal */
export type UploadLimits = Readonly<Record<keyof MultipartOptions, number>>;

/** @internal */
export const MULTIPART: Annotation<UploadLimits> = { name: 'multipart', places: ['routes', 'route'] };

function readLimits(options?: unknown): UploadLimits {
  const given = readOptions(MULTIPART, options, ['fileSize', 'files', 'total']);
  const size = (name: 'fileSize' | 'total', otherwise: string): number => {
    const bytes = byteSize(given[name] ?? otherwise);
    if (bytes === undefined)
      throw badArgument(MULTIPART, `takes ${name} in bytes, or as text such as '25mb'`);
    return bytes;
  };
  const { files = 10 } = given;
  if (!Number.isSafeInteger(files) || (files as number) < 0)
    throw badArgument(MULTIPART, 'takes a whole number for files, 0 or more');
  return { fileSize: size('fileSize', '10mb'), files: files as number, total: size('total', '50mb') };
}

/**
 * Reads a `multipart/form-data` body into `ctx.request.body`, with each file as a standard `File`. The files
 * are kept on disk, and deleted when the response ends.
 *
 * @example
 * ```ts
 * import { mapping, multipart, Routes, validate, type Context } from 'ravel';
 * import { z } from 'zod';
 *
 * const schemas = { body: z.object({ photo: z.file().mime('image/png') }) };
 *
 * class Photos extends Routes {
 *   constructor() {
 *     super('/photos');
 *   }
 *
 *   @multipart({ fileSize: '5mb', files: 1 })
 *   @validate(schemas)
 *   @mapping('POST', '/')
 *   add(ctx: Context<typeof schemas>) {
 *     return { bytes: ctx.input.body.photo.size };
 *   }
 * }
 * ```
 */
export const multipart = bareOrCalled(MULTIPART, readLimits) as ((
  options?: MultipartOptions,
) => ClassOrMethodDecorator) &
  ClassOrMethodDecorator;
