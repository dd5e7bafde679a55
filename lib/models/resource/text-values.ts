// URLs and forms carry every value as text. These functions turn such text into a field's type. Text that
// has no clear meaning is passed on unchanged, for the field's own check to refuse.
import { parseDecimal } from '../decimals';
import { isText, type FieldSpec } from '../field-spec';

const TRUE = /^(?:true|on|1|yes|t)$/i;
const FALSE = /^(?:false|off|0|no|f)$/i;
// With both marks, or with several groups, it is clear which mark is the decimal one. In `1,234` it is not.
const GROUPED_BY_COMMAS = /^[+-]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,})$/;
const GROUPED_BY_POINTS = /^[+-]?[1-9]\d{0,2}(?:\.\d{3})+,\d+$/;

function toBoolean(text: string): boolean | string {
  return TRUE.test(text) || (FALSE.test(text) ? false : text);
}

function toNumeral(given: string): string {
  // A plus sign that wasn't escaped in a query arrives as a space.
  const text = given.replace('\u2212', '-').replace(/e (?=\d)/i, 'e+');
  if (GROUPED_BY_COMMAS.test(text)) return text.replaceAll(',', '');
  return GROUPED_BY_POINTS.test(text) ? text.replaceAll('.', '').replace(',', '.') : text;
}

/** What one text from a URL or a form means for a field. */
export function fromText(spec: FieldSpec, given: unknown): unknown {
  const { kind, values } = spec;
  if (typeof given !== 'string' || (isText(spec) && (kind !== 'enum' || values?.includes(given))))
    return given;
  if (given === 'null') return null;
  const text = given.trim();
  switch (kind) {
    case 'bool':
      return toBoolean(text);
    case 'int':
    case 'float':
      return parseDecimal(toNumeral(text)) ? Number(toNumeral(text)) : given;
    case 'bigint':
    case 'decimal':
      return toNumeral(text);
    default:
      return kind === 'uuid' ? text : given;
  }
}

/** Reads a checkbox that has a hidden input of the same name beside it. Ticked, it sends both their values. */
export function fromCheckbox(texts: readonly unknown[]): unknown {
  const values = texts.map((text) => (texts.length > 1 && text === '' ? false : toBoolean(String(text))));
  const isCheckbox = values.length <= 2 && values.every((value) => typeof value === 'boolean');
  return isCheckbox ? values.includes(true) : texts;
}
