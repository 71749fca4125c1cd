/** HTML that compresses about as a real page does: repeated markup around varied words. */
export function pageOfSize(bytes: number): Buffer {
  let seed = 1;
  const word = (): string => {
    seed = (seed * 48_271) % 2_147_483_647;
    return (((seed % 900) + 100) * 7919).toString(36);
  };
  let html = '<!doctype html><title>Shop</title><ul>';
  while (html.length < bytes) {
    html += `<li class="product"><a href="/products/${word()}">${word()} ${word()}</a><p>${Array.from({ length: 8 }, word).join(' ')}</p></li>\n`;
  }
  return Buffer.from(html.slice(0, bytes));
}

/** A copy that ends in `id`, so that no two pages are alike. */
export function withId(page: Buffer, id: string): Buffer {
  const copy = Buffer.from(page);
  copy.write(` ${id}`, page.length - id.length - 1);
  return copy;
}

export const PAGE_BYTES = 20_000;
export const SMALL_PAGE_BYTES = 1000;
