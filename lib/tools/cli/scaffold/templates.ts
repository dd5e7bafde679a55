import fs from 'node:fs';
import path from 'node:path';
import { OWN_FOLDER } from '../own-package';

// Every template ends in .tpl, since npm leaves a .gitignore or an .npmrc out of a package.
const SUFFIX = '.tpl';
const TEMPLATES = path.join(OWN_FOLDER, 'templates');

/** A template with each `{{key}}` filled in. A line that begins `{{if key}}` stays only if that is set. */
export function render(name: string, values: Readonly<Record<string, string | boolean>>): string {
  return fs
    .readFileSync(path.join(TEMPLATES, name + SUFFIX), 'utf8')
    .replaceAll('\r\n', '\n')
    .replace(/^\{\{if (\w+)\}\}(.*\n)/gm, (_, key: string, line: string) => (values[key] ? line : ''))
    .replace(/\{\{(\w+)\}\}/g, (_, key: string) => String(values[key]));
}

/** The templates below a folder, by their paths from it. */
export function templatesIn(folder: string): string[] {
  return fs
    .readdirSync(path.join(TEMPLATES, folder), { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(SUFFIX))
    .map((name) => name.slice(0, -SUFFIX.length))
    .sort();
}
