import type { SaxesParser } from 'saxes';
import { quote, type Trail, VALUE_COST } from '../../values/trail.js';
import { decodeUtf8 } from '../text.js';

export interface Element {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string | undefined>>;
  readonly children: Element[];
  /** Its own text, with each `<char>` put in. */
  text: string;
}

/** A struct costs two elements a level, and the packet a few more. */
const ELEMENTS_AROUND = 5;

/** Parses the XML, which knows only the five predefined entities and never loads a DTD. */
export function parseElements(bytes: Buffer, parser: SaxesParser, trail: Trail): Element {
  const document: Element = { name: 'document', attributes: {}, children: [], text: '' };
  const open = [document];
  const current = (): Element => open.at(-1) ?? document;
  const addText = (text: string): void => {
    current().text += text;
  };
  parser.on('doctype', (declaration) => {
    if (declaration.includes('[')) throw new Error('a DOCTYPE with declarations, such as entities, is refused');
  });
  parser.on('text', addText);
  parser.on('cdata', addText);
  parser.on('opentag', ({ name, attributes }) => {
    const element: Element = { name, attributes: attributes as Element['attributes'], children: [], text: '' };
    if (name === 'char' && current().name === 'string') addText(characterOf(element));
    else current().children.push(element);
    trail.reach((open.push(element) - ELEMENTS_AROUND) / 2);
    trail.spend(VALUE_COST / 2);
  });
  parser.on('closetag', () => open.pop());
  parser.write(decodeUtf8(bytes)).close();
  trail.restart();
  return document;
}

function characterOf({ attributes: { code = '' } }: Element): string {
  if (!/^[\da-f]{1,4}$/i.test(code)) throw new Error(`${quote(code)} is not a character code`);
  return String.fromCharCode(Number.parseInt(code, 16));
}
