'use strict';
// The calls that each tracer is tested with. It may propagate to API_URL, and not to OTHER_URL.
const { API_URL, OTHER_URL } = process.env;

const get = (url) => fetch(url).then((response) => response.text());

/** Returns the error of the call that the server hangs up on. */
module.exports = async function calls() {
  await Promise.all([get(`${API_URL}/ok`), get(`${OTHER_URL}/ok`)]);
  await get(`${API_URL}/moved`);
  await get('http://127.0.0.1:6000/refused').catch(() => {});
  await get(`${API_URL}/not-gzip`).catch(() => {});
  const error = await get(`${OTHER_URL}/broken`).catch((thrown) => thrown);

  // Loaded this late, it also makes dd-trace subscribe after us.
  const pool = new (require('undici').Pool)(API_URL, { connections: 1 });
  const send = (path) => pool.request({ method: 'GET', path }).then(({ body }) => body.text());
  await Promise.all([send('/undici'), send('/queued')]);
  await pool.close();
  return error;
};
