<?xml version="1.0" encoding="UTF-8"?>
<pnml>
  <net id="pump" type="P/T net">
    <token id="Default" red="0" green="0" blue="0"/>
    <definition id="wear" name="wear" expression="0.25" defType="real"/>
    <place id="marché">
      <graphics><position x="100" y="50"/></graphics>
      <initialMarking><value>Default,1</value></initialMarking>
    </place>
    <place id="défaut">
      <graphics><position x="300" y="50"/></graphics>
      <capacity><value>0</value></capacity>
    </place>
    <transition id="fail">
      <graphics><position x="200" y="10"/></graphics>
      <timed><value>true</value></timed>
      <rate><value>9</value></rate>
      <toolspecific tool="PIPE" rateDefinition="wear"/>
    </transition>
    <transition id="mend">
      <graphics><position x="200" y="90"/></graphics>
      <timed><value>true</value></timed>
      <rate><value>0.75</value></rate>
    </transition>
    <arc id="a1" source="marché" target="fail"><inscription><value>Default,1</value></inscription></arc>
    <arc id="a2" source="fail" target="défaut"><type value="normal"/></arc>
    <arc id="a3" source="défaut" target="mend"/>
    <arc id="a4" source="mend" target="marché"/>
  </net>
</pnml>
