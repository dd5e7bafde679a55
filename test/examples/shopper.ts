// What a shopper does on the shop's page.

export const press = (within, name) => within.getByRole('button', { name, exact: true }).click();
export const card = (page, name) => page.locator('.product', { hasText: name });
export const shows = (within, text) => within.getByText(text, { exact: true }).waitFor();

export async function submitAccount(page, button, { username, password }) {
  await page.getByLabel('Name', { exact: true }).fill(username);
  await page.getByLabel('Password').fill(password);
  await press(page, button);
}

export async function enter(page, button, credentials) {
  await submitAccount(page, button, credentials);
  await shows(page, `Signed in as ${credentials.username}`);
}
