export const BODY: string = `
<header>
  <div>
    <h1>xcache</h1>
    <p id="whose">Loading…</p>
  </div>
  <div class="controls">
    <label id="process-choice" hidden>Process
      <select id="process"><option value="">The last to answer</option></select>
    </label>
    <label>Group <select id="group"><option value="">All</option></select></label>
    <button id="pause" type="button" class="quiet">Pause</button>
  </div>
</header>
<main>
  <noscript><p class="problem">The dashboard needs JavaScript.</p></noscript>
  <div id="problems" role="alert"></div>
  <dl id="totals"></dl>

  <section class="half" aria-labelledby="ratio-title">
    <div class="title"><h2 id="ratio-title">Hit ratio</h2><p id="ratio-now"></p></div>
    <div class="chart">
      <div class="y"><span>100%</span><span>50%</span><span>0</span></div>
      <svg id="ratio-chart" role="img" aria-labelledby="ratio-title ratio-now" viewBox="0 0 600 100" preserveAspectRatio="none"></svg>
      <div class="x"><span>2 min ago</span><span>now</span></div>
    </div>
  </section>

  <section class="half" aria-labelledby="traffic-title">
    <div class="title"><h2 id="traffic-title">Traffic</h2><p id="traffic-now"></p></div>
    <div class="chart">
      <div class="y" id="traffic-scale"></div>
      <svg id="traffic-chart" role="img" aria-labelledby="traffic-title traffic-now" viewBox="0 0 600 100" preserveAspectRatio="none"></svg>
      <div class="x">
        <span>2 min ago</span>
        <span class="legend"><i class="hits"></i>hit <i class="stale"></i>stale <i class="misses"></i>miss <i class="passes"></i>pass</span>
        <span>now</span>
      </div>
    </div>
  </section>

  <section class="wide" aria-labelledby="rules-title">
    <h2 id="rules-title">By rule</h2>
    <table aria-labelledby="rules-title">
      <thead><tr><th>Rule</th><th>Hits</th><th>Stale</th><th>Misses</th><th>Passes</th><th>Ratio</th><th>Saved</th></tr></thead>
      <tbody id="rules"></tbody>
    </table>
    <p id="rules-note"></p>
  </section>

  <div class="side">
    <section aria-labelledby="reasons-title">
      <h2 id="reasons-title">Why not cached</h2>
      <ul id="reasons"></ul>
    </section>
    <section aria-labelledby="health-title">
      <h2 id="health-title">Health</h2>
      <dl id="health" class="facts"></dl>
    </section>
  </div>

  <section class="half" aria-labelledby="explain-title">
    <h2 id="explain-title">Explain</h2>
    <form id="explain" autocomplete="off" autocapitalize="none" spellcheck="false">
      <label class="grow">URL or method name <input name="subject" required placeholder="/products/7?x=1"></label>
      <label>Method <select name="verb"><option>GET</option><option>HEAD</option><option>POST</option></select></label>
      <label class="grow">Cookie, if any <input name="cookie" placeholder="name=value"></label>
      <button>Explain</button>
    </form>
    <div id="explain-result" class="result" role="status"></div>
  </section>

  <section class="half" aria-labelledby="purge-title">
    <h2 id="purge-title">Purge</h2>
    <form id="purge" autocomplete="off" autocapitalize="none" spellcheck="false">
      <label>By
        <select name="by">
          <option value="url">URL</option>
          <option value="prefix">Prefix</option>
          <option value="glob">Glob</option>
          <option value="tags">Tag</option>
          <option value="group">Group</option>
          <option value="all">Everything</option>
        </select>
      </label>
      <label class="grow">What to purge <input name="what" required></label>
      <label class="tick grow"><input type="checkbox" name="soft"> Soft: only mark it stale</label>
      <button>Purge</button>
    </form>
    <div id="purge-result" class="result" role="status"></div>
  </section>
</main>
`;
