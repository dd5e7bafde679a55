import assert from 'node:assert/strict';
import { captureLogs } from '../../support/app';
import { serveAccounts } from '../../support/sign-in';

const FRONT = 'https://front.example';

/** Signs in twice from a trusted origin, and gives the warnings that were logged. */
async function warningsFor(headers, cookie = {}) {
  const site = await serveAccounts({ params: { 'trusted origins': [FRONT], 'session cookie': cookie } });
  const logs = captureLogs(site.app, 'warn');
  for (const username of ['ann', 'bob']) {
    const json = { username, password: 'secret-pw' };
    assert.equal((await site.post('/enter', { json, headers: { origin: FRONT, ...headers } })).status, 302);
  }
  return logs.map((line) => JSON.stringify(line));
}

describe('a trusted origin on another site', () => {
  const crossSite = { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'cors' };

  for (const [name, [headers, cookie]] of Object.entries({
    'the default cookie': [crossSite],
    'a browser that sends no Sec-Fetch-Site': [{ host: 'api.other.example' }],
    'a strict cookie': [crossSite, { sameSite: 'strict', secure: true }],
    'SameSite=None without Secure': [crossSite, { sameSite: 'none' }],
  })) {
    it(`gets one warning that names the settings, with ${name}`, async () => {
      const warnings = await warningsFor(headers, cookie);
      assert.equal(warnings.length, 1);
      assert.match(warnings[0], /front\.example.*'session cookie'.*sameSite: 'none', secure: true/);
    });
  }

  for (const [name, [headers, cookie]] of Object.entries({
    'the advised settings': [crossSite, { sameSite: 'none', secure: true, partitioned: true }],
    'SameSite=None over HTTPS': [{ ...crossSite, 'x-forwarded-proto': 'https' }, { sameSite: 'None' }],
    'an origin that the browser says is on this site': [{ 'sec-fetch-site': 'same-site' }],
    'an app on a subdomain of the origin': [{ host: 'api.front.example:8080' }],
    'a form that navigates to the app': [{ ...crossSite, 'sec-fetch-mode': 'navigate' }],
  })) {
    it(`gets no warning with ${name}`, async () => assert.deepEqual(await warningsFor(headers, cookie), []));
  }
});
