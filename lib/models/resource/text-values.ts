import { readBoolean, readNull, readNumber, readNumeral } from '../../http/validation';
import { isText, type FieldSpec } from '../field-spec';

/** Whether every text is a value of the field, even an empty one. */
export const takesAnyText = ({ kind }: FieldSpec): boolean => kind === 'string' || kind === 'text';

/**
 * What one text from a URL or a form means for a field. Text that has no clear meaning is passed on unchanged,
 * for the field's own check to refuse.
 */
export function fromText(spec: FieldSpec, given: unknown): unknown {
  if (typeof given !== 'string') return given;
  if (spec.kind === 'enum' ? spec.values?.includes(given) : isText(spec)) return given;
  if (readNull(given) === null) return null;
  switch (spec.kind) {
    case 'bool':
      return readBoolean(given) ?? given;
    case 'int':
    case 'float':
      return readNumber(given) ?? given;
    case 'bigint':
    case 'decimal':
      return readNumeral(given) ?? given;
    case 'uuid':
      return given.trim();
    default:
      return given;
  }
}
