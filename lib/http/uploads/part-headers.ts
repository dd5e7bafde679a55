// Reads what the headers of a form's part say (RFC 7578), in the spellings that clients use.
import { isUtf8 } from 'node:buffer';
import { decodeAs } from '../server';
import { malformed, type Part } from './multipart-parser';

/**
 * A parameter's value is quoted with backslash escapes, quoted without them, or bare. Browsers write the second
 * kind, so that a name may end in a backslash.
 */
const VALUE = String.raw`"((?:\\.|[^"\\])*)"|"(.*?)"|(?![" \t])([^;]*)`;
const PARAMETER = new RegExp(
  String.raw`;[ \t]*(?:([^ \t;=]+)[ \t]*(?:=[ \t]*(?:${VALUE})[ \t]*)?)?(?=;|$)`,
  'y',
);

/** A name as it was sent. It has a `charset` if it was written as `name*=UTF-8''…` (RFC 8187). */
interface EncodedName {
  readonly bytes: Buffer;
  readonly charset?: string;
}

/** What a part's headers say. Names stay encoded, since a later part may name the form's charset. */
export interface PartInfo {
  readonly name: EncodedName;
  readonly filename: EncodedName | undefined;
  /** In lower case, with no parameters. */
  readonly type: string;
  readonly charset: string | undefined;
}

/** The parameters of a header such as `form-data; name="a"`, by lower-case name. */
export function parametersOf(header: string): Map<string, string> {
  const parameters = new Map<string, string>();
  for (let at = header.indexOf(';'); at >= 0 && at < header.length; at = PARAMETER.lastIndex) {
    PARAMETER.lastIndex = at;
    const match = PARAMETER.exec(header);
    if (!match)
      throw malformed('A Content-Type or Content-Disposition of the form has a malformed parameter.');
    const [, name = '', escaped, quoted, bare = ''] = match;
    // Any other backslash is itself, as in a Windows path.
    const value = escaped?.replace(/\\(["\\])/g, '$1') ?? quoted ?? bare.replace(/(?<![ \t])[ \t]+$/, '');
    parameters.set(name.toLowerCase(), value);
  }
  return parameters;
}

const valueOf = (header: string): string => (header.split(';', 1)[0] ?? '').trim().toLowerCase();

function unescaped(text: string, escapes: RegExp): Buffer {
  const characterOf = (escape: string): string => String.fromCharCode(parseInt(escape.slice(1), 16));
  return Buffer.from(text.replace(escapes, characterOf), 'latin1');
}

function nameIn(parameters: Map<string, string>, key: string): EncodedName | undefined {
  const [, charset, extended] = /^([\w-]+)'[\w-]*'(.*)$/.exec(parameters.get(`${key}*`) ?? '') ?? [];
  if (charset && extended !== undefined) return { bytes: unescaped(extended, /%[\da-f]{2}/gi), charset };
  const plain = parameters.get(key) ?? parameters.get(`${key}*`);
  // Browsers, curl and fetch escape a quotation mark and line breaks, and nothing else.
  return plain === undefined ? undefined : { bytes: unescaped(plain, /%(?:22|0D|0A)/g) };
}

export function infoOf({ headers }: Part): PartInfo {
  const disposition = headers.get('content-disposition') ?? '';
  if (valueOf(disposition) !== 'form-data')
    throw malformed('A part of the form has no Content-Disposition of form-data.');
  if (!/^(?:7bit|8bit|binary|)$/.test(valueOf(headers.get('content-transfer-encoding') ?? '')))
    throw malformed('A part of the form has a Content-Transfer-Encoding. Send its bytes as they are.');
  const parameters = parametersOf(disposition);
  const name = nameIn(parameters, 'name');
  if (!name) throw malformed('A part of the form has no name.');
  const contentType = headers.get('content-type') ?? '';
  return {
    name,
    filename: nameIn(parameters, 'filename'),
    type: valueOf(contentType) || 'text/plain',
    charset: parametersOf(contentType).get('charset') || undefined,
  };
}

export function fieldNameOf({ name }: PartInfo, formCharset = 'utf-8'): string {
  return decodeAs(name.charset ?? formCharset, name.bytes, "A part's name");
}

/** A file's name, without folders or control characters. */
export function fileNameOf({ filename }: PartInfo, formCharset?: string): string {
  if (!filename) return '';
  // Older Windows clients write the name in their code page, and that is no reason to refuse the file.
  const charset = filename.charset ?? formCharset ?? (isUtf8(filename.bytes) ? 'utf-8' : 'windows-1252');
  const path = decodeAs(charset, filename.bytes, "A file's name").replace(/\p{Cc}/gu, '');
  const name = path.split(/[/\\]/).at(-1) ?? '';
  return name === '.' || name === '..' ? '' : name;
}
