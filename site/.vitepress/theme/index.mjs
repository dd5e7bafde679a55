/* global document, window */
import { useData, withBase } from 'vitepress';
import DefaultTheme from 'vitepress/theme';
import { h, onMounted, ref, watch } from 'vue';
import './style.css';

let loading;
let drawn = 0;

/** Mermaid is large, so only a page with a diagram loads it. */
function loadMermaid() {
  return (loading ??= new Promise((resolve, onerror) => {
    const onload = () => resolve(window.mermaid);
    const src = withBase('/mermaid.min.js');
    document.head.append(Object.assign(document.createElement('script'), { src, onload, onerror }));
  }));
}

const MermaidDiagram = {
  props: ['source'],
  setup(props) {
    const { isDark } = useData();
    const svg = ref('');
    async function draw() {
      const mermaid = await loadMermaid();
      mermaid.initialize({
        startOnLoad: false,
        theme: isDark.value ? 'dark' : 'neutral',
        // A diagram is shrunk to the page's width, so tight spacing keeps its labels readable.
        flowchart: { nodeSpacing: 10, rankSpacing: 40, padding: 4 },
        sequence: { mirrorActors: false, width: 110, height: 40 },
      });
      svg.value = (await mermaid.render(`diagram-${drawn++}`, decodeURIComponent(props.source))).svg;
    }
    onMounted(draw);
    watch(isDark, draw);
    return () => h('div', { class: 'diagram', innerHTML: svg.value });
  },
};

export default {
  extends: DefaultTheme,
  enhanceApp: ({ app }) => void app.component('MermaidDiagram', MermaidDiagram),
};
